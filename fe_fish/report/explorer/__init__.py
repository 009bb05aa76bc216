"""A run's map with a time slider, drawn in the browser by plotly.js from values that the page holds."""
