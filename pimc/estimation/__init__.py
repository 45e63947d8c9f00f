"""From events to results with error bars."""
