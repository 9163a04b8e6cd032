"""Parts of a cube as tables and pictures. It may import `analysis`, and none of the parsers."""
