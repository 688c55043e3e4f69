"""The learnt prior: a small 3D U-Net, its weights and its forward pass."""
