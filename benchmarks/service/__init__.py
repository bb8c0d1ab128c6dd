"""What the service adds to a solve, and how it holds up. Every run starts its own processes on loopback."""
