"""When two scenarios, or some of their cells, have the same inputs."""
