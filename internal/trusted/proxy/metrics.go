package proxy

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// No metric has a label that a client can choose.
var (
	statementSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "blindrank_proxy_statement_seconds", Help: "Time to run a statement.", Buckets: prometheus.ExponentialBuckets(0.0001, 4, 11),
	})
	rebuilds = promauto.NewCounter(prometheus.CounterOpts{
		Name: "blindrank_proxy_rebuilds_total", Help: "Times that the sidecar was given up, to be built again from storage.",
	})
)
