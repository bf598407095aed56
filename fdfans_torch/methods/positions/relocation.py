"""Antennas move one after the other to the best free point of their boxes on a map."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from fdfans_torch.methods.positions.grid import Grid
from fdfans_torch.numerics.kernels import without_autograd

_ROUNDING = 1e-10
_LEAST_WORTH = 1e-37


def _surroundings(
    grid: Grid, window: tuple[slice, slice], x: Tensor, z: Tensor
) -> tuple[Tensor, Tensor]:
    """For antennas [B, M]: a window's nearby points [B, M, S], and 1 for each that is too near."""
    cells, squares = [], []
    for axis, part, at in zip((grid.z, grid.x), window, (z, x), strict=True):
        points, reach = axis.tiles.flatten()[part], grid.spacing - _ROUNDING / 4
        count = min(len(points), math.ceil(2 * reach / axis.step))
        first = ((at - reach - points[0]) / axis.step).ceil().clamp(0, len(points) - count).long()
        cells.append(first[..., None] + torch.arange(count, device=at.device))
        squares.append((points[cells[-1]] - at[..., None]).square())
    room = grid.spacing * (grid.spacing - _ROUNDING) - squares[0]
    close = squares[1][..., None, :] < room[..., None]
    near = cells[0][..., None] * len(points) + cells[1][..., None, :]
    return near.flatten(2), close.flatten(2).short()


class _SharedPoints:
    """Keeps count of the antennas near each point. One that is not free has its worth negated."""

    def __init__(self, maps: Tensor, grid: Grid, x: Tensor, z: Tensor, lifted: bool) -> None:
        self._maps, self._grid, self._lifted = maps, grid, lifted
        if not lifted:
            self._crowd = torch.zeros_like(maps[:, 0].flatten(1), dtype=torch.int16)
            self._near, self._close = _surroundings(grid, (slice(None), slice(None)), x, z)
            self._mark(self._near.flatten(1), self._close.flatten(1))

    def _mark(self, points: Tensor, change: Tensor) -> None:
        signs = 1 - 2 * self._crowd.scatter_add_(1, points, change).gather(1, points).sign()
        flat, points = self._maps.flatten(2), points[:, None].expand(-1, self._maps.shape[1], -1)
        flat.scatter_(2, points, flat.gather(2, points).abs_() * signs[:, None])

    def free(self, antenna: int, window: tuple[slice, slice]) -> Tensor:
        """The maps of an antenna's box, negative where another is too near."""
        if not self._lifted:
            self._mark(self._near[:, antenna], -self._close[:, antenna])
        return self._maps[:, :, *window]

    def settle(self, antenna: int, row: Tensor, column: Tensor, moves: Tensor) -> None:
        """The antenna has moved to a point, or stayed. [B, 1] each."""
        assert self._grid.blocked is not None
        (height, width), (up, across) = self._grid.shape, self._grid.blocked
        around = (row + up).clamp(0, height - 1) * width + (column + across).clamp(0, width - 1)
        if self._lifted:
            self._maps.flatten(2).scatter_(
                2, around[:, None].expand(-1, self._maps.shape[1], -1), -1.0
            )
            return
        self._mark(
            torch.cat((self._near[:, antenna], around), 1),
            torch.cat((self._close[:, antenna] * ~moves, moves.short().expand_as(around)), 1),
        )


class _SeparatePoints:
    """As `_SharedPoints`, where each box has points of its own."""

    def __init__(self, maps: Tensor, grid: Grid, x: Tensor, z: Tensor) -> None:
        self._maps, self._grid, self._x, self._z = maps, grid, x.clone(), z.clone()

    def free(self, antenna: int, window: tuple[slice, slice]) -> Tensor:
        box = self._maps[:, :, *window]
        if not self._grid.spacing:
            return box
        near, close = _surroundings(self._grid, window, self._x, self._z)
        close[:, antenna] = 0
        crowd = torch.zeros_like(box[:, 0].flatten(1), dtype=close.dtype)
        crowd.scatter_add_(1, near.flatten(1), close.flatten(1))
        return box.masked_fill(crowd.view_as(box[:, :1]) > 0, -1.0)

    def settle(self, antenna: int, row: Tensor, column: Tensor, moves: Tensor) -> None:
        if self._grid.spacing:
            for at, axis, cell in ((self._x, self._grid.x, column), (self._z, self._grid.z, row)):
                at[:, antenna] = axis.tiles.flatten()[cell[:, 0]].where(moves[:, 0], at[:, antenna])


@without_autograd
def relocate(
    maps: Tensor,
    own: Tensor | None,
    role: Tensor | Sequence[int],
    x: Tensor,
    z: Tensor,
    movers: Sequence[int],
    grid: Grid,
) -> tuple[Tensor, Tensor, Tensor]:
    """Each mover takes the best free point, unless its own is worth as much.

    Args:
        maps: [B, roles, Z, X] an antenna's worth, which is not negative. They are overwritten.
        own: [B, M] each antenna's present worth. Without it, all must move, and start afresh.
        role: [B, M] each antenna's map. A list holds for all instances, and is quicker.
        x, z: [B, M] each antenna's place in wavelengths.
        movers: the n antennas, in their order.
        grid: of the maps.

    Returns x and z, and each antenna's new point [B, M] as row·X + column, or −1 if it stays.
    """
    instances, across = torch.arange(len(maps), device=maps.device), len(grid.x.windows)
    found = torch.full_like(x, -1, dtype=torch.long)
    lifted = own is None and grid.roomy
    points = (
        _SeparatePoints(maps, grid, x, z)
        if grid.blocked is None
        else _SharedPoints(maps, grid, x, z, lifted)
    )
    least = torch.full_like(x, -0.5 if lifted else _LEAST_WORTH)
    least = least if own is None else least.maximum(own)
    for antenna in movers:
        rows, columns = grid.z.windows[antenna // across], grid.x.windows[antenna % across]
        box = points.free(antenna, (rows, columns))
        mine = role[:, antenna] if isinstance(role, Tensor) else 0
        box = box if isinstance(role, Tensor) else box[:, role[antenna], None]
        # Maxima vectorise and their indices do not, so only one row and one column are searched.
        column = box.amax(2)[instances, mine].argmax(1)
        best, row = box[instances, mine, :, column].max(1, keepdim=True)
        row, column, moves = (
            row + rows.start,
            column[:, None] + columns.start,
            best > least[:, antenna, None],
        )
        points.settle(antenna, row, column, moves)
        found[:, antenna, None] = (row * grid.shape[1] + column).where(moves, -1)
    cells = found % grid.shape[1], found // grid.shape[1]
    x, z = (
        axis.tiles.flatten()[cell].where(found >= 0, at)
        for at, axis, cell in zip((x, z), (grid.x, grid.z), cells, strict=True)
    )
    return x, z, found
