package partcache

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var (
	usedBytes  = promauto.NewGauge(prometheus.GaugeOpts{Name: "blindrank_cache_bytes", Help: "Memory that the cache of sealed rows takes."})
	limitBytes = promauto.NewGauge(prometheus.GaugeOpts{Name: "blindrank_cache_limit_bytes", Help: "Memory that it may take."})

	lookups = promauto.NewCounterVec(prometheus.CounterOpts{
		Name: "blindrank_cache_lookups_total", Help: "Runs that a private fetch found in the cache, and that it did not.",
	}, []string{"result"})
	hits   = lookups.WithLabelValues("hit")
	misses = lookups.WithLabelValues("miss")

	filledBytes = promauto.NewCounter(prometheus.CounterOpts{
		Name: "blindrank_cache_filled_bytes_total", Help: "Sealed rows that were brought to the cache, whether or not it had room.",
	})
	evictions = promauto.NewCounter(prometheus.CounterOpts{Name: "blindrank_cache_evictions_total", Help: "Runs that made room for others."})
	refreshes = promauto.NewCounter(prometheus.CounterOpts{
		Name: "blindrank_cache_refreshes_total", Help: "Tables that were read afresh because a fetch's answer did not open.",
	})
)
