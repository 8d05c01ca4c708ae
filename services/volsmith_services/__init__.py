"""The gRPC services: thin layers over the library."""
