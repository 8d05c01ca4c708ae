apiVersion: v2
name: volsmith
description: Implied forwards, arbitrage-free volatility surfaces and prices, as four gRPC services
type: application
version: 0.1.0
appVersion: 0.1.0
# gRPC probes and a CronJob's time zone are stable from 1.27.
kubeVersion: ">=1.27.0-0"
