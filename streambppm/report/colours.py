"""The colours of the charts."""

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#e69f00", "#009e73", "#cc79a7"
SKY, VERMILION, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
INK, MUTED, GREY, LIGHT_GREY = "#1c2530", "#56616e", "#a9b1ba", "#e6e9ed"
