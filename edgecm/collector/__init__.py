"""The central collector: takes messages from every daemon and stores them."""
