"""The network's data in the form that the kernels take (`grid`), and its ties to the device LP (`coupling`)."""
