"""The public calls that join several layers: fits that can draw and save themselves, the verdict, and ``rf.plot``."""
