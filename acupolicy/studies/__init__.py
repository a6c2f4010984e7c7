"""The studies of the paper, written with the public interface alone."""
