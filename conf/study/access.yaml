title: What sharing the uplink's slots gives
note: Four RX antennas in a region of 4 wavelengths, and three scatterers a user.
set:
  scenario: multipath
  scenario.nx: 4
  scenario.nz: 2
  scenario.groups: 2
  scenario.region_wavelengths: 4
  scenario.users: 4
metric: sum_rate_mbps
style: ieee
error_bars: paired
# A colour for each access. In grey, the markers alone tell the curves apart.
curves:
  TDMA, moving: {scenario.access: tdma, color: black, marker: o}
  TDMA, fixed: {scenario.access: tdma, scheme: fd_fixed, color: black, marker: x}
  ZF, moving: {scenario.access: zf, color: '#0072B2', marker: s}
  ZF, fixed: {scenario.access: zf, scheme: fd_fixed, color: '#0072B2', marker: '+'}
  MMSE, moving: {scenario.access: mmse, color: '#009E73', marker: '^'}
  MMSE, fixed: {scenario.access: mmse, scheme: fd_fixed, color: '#009E73', marker: v}
  SIC, moving: {scenario.access: sic, color: '#D55E00', marker: D}
  SIC, fixed: {scenario.access: sic, scheme: fd_fixed, color: '#D55E00', marker: '*'}
figures:
  access_power:
    title: Each access against power, for four users
    sweep: {scenario.p_avg_dbm: [10, 20, 30]}
  access_users:
    title: Each access against the number of users, at 20 dBm
    sweep: {scenario.users: [2, 4, 8]}
