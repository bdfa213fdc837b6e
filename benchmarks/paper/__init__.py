"""The protocol of Martin-del-Campo, Sandin and Strömbergsson (2021), on a folder in the Luleå layout."""
