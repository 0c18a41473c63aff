"""Finding users' classes and files, and what identifies them."""
