"""A model on a grid as one differential equation, whether a vessel or a circuit."""
