"""ForwardService: implied forwards, and the Kalman state behind them."""
