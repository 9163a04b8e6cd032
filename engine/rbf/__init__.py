"""The method: RBF-FD stencils in space and RK4 in time. It may import `model`."""
