"""When edgecm warns, beside the usual rules on RMS and kurtosis: python -m benchmarks.alarms"""
