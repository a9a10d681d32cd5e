package cryptodpool

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	runningQueries = promauto.NewGauge(prometheus.GaugeOpts{Name: "blindrank_engine_queries", Help: "Queries that are running with cryptod, or waiting to."})
	serverBytes    = promauto.NewCounter(prometheus.CounterOpts{Name: "blindrank_engine_server_bytes_total", Help: "Queries' traffic with cryptod, both ways."})
)
