"""Files as people save them, our cache, and how large an input may be."""
