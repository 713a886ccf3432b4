"""One model for each kind of chip. Each object is a whole bank of them, held in arrays."""
