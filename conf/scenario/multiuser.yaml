# Four users at once, told apart by four RX antennas whose layout knows only where the users stand.
nx: 4
nz: 2
groups: 2
region_wavelengths: 4
users: 4
access: zf
scatterers: 3
rician_k_db: 10
knowledge: users
