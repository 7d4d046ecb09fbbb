"""Drawing. These modules load matplotlib, so the package imports them only when a figure is asked for."""
