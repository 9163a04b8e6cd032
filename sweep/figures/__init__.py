"""What to draw from a part of a cube, as data. matplotlib and Bokeh only render it."""
