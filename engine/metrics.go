package engine

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	requestSeconds = promauto.NewHistogram(prometheus.HistogramOpts{
		Name: "blindrank_engine_request_seconds", Help: "Time to answer a request of the proxy's.",
		Buckets: prometheus.ExponentialBuckets(0.0001, 4, 11),
	})
	failures = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "blindrank_engine_failures_total", Help: "Requests that failed.",
	}, []string{"sqlstate"})
)
