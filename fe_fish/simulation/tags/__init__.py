"""Tagged fish: release groups that move, grow, die and are recaptured under the stock's own operator."""
