"""The one block that both networks are made of."""

from torch import nn


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """With one hidden layer."""
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, outputs))
