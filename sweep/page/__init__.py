"""The live page. It needs nothing but the cube, and reads only the slice that it shows."""
