"""A model on a grid as one differential tank, whether a vessel or a circuit."""
