"""Many cars in one process or on many gateways: the scheduling game, and sparse ADMM."""
