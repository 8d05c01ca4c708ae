"""SurfaceService: immutable, versioned surfaces."""
