"""The method: dictionary, pursuit, carry, learning and distance. Arrays in, arrays out."""
