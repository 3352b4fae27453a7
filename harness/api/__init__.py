"""One file for each call of the public interface."""
