"""From curves to the legs of a contract. It may import `marching`."""
