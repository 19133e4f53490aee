"""Evidence about a controller, from (L, g) and the laws as given. It knows nothing of the model."""
