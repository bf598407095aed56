# The default, and then a wider plan with more starts. Never worse than the default.
thorough: true
