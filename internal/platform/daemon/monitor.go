package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
)

const checkTimeout = 3 * time.Second

var buildInfo = promauto.NewGaugeVec(prometheus.GaugeOpts{Name: "blindrank_build_info", Help: "Always 1."}, []string{"version"})

func init() {
	promauto.NewGaugeFunc(prometheus.GaugeOpts{Name: "blindrank_links", Help: "Links that other daemons have open to this one."},
		func() float64 { return float64(transport.OpenLinks.Load()) })
	promauto.NewCounterFunc(prometheus.CounterOpts{
		Name: "blindrank_links_refused_total", Help: "Connections that failed the handshake, or were too many.",
	}, func() float64 { return float64(transport.RefusedLinks.Load()) })
}

// monitor serves metrics and health checks for as long as the process lives.
func monitor(ctx context.Context, listener net.Listener) {
	buildInfo.WithLabelValues(release()).Set(1)

	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.Handler())
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
		defer cancel()
		if err := service.Health(ctx); err != nil {
			http.Error(w, sqlerr.From(err).Message, http.StatusServiceUnavailable)
		} else {
			_, _ = fmt.Fprintln(w, "ok")
		}
	})
	server := http.Server{Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute}
	zerolog.Ctx(ctx).Error().Err(server.Serve(listener)).Msg("monitoring has stopped")
}
