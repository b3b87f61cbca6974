"""Live changeover control for shared machines. The command line is the public interface."""
