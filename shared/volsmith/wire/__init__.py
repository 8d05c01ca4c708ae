"""The protobuf form of every value, saved files and the gRPC client."""
