package pgserver

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/process"
)

// A Loopback is a cluster with a TCP port of its own, which it keeps across restarts.
type Loopback struct {
	URL string
	// Settings, such as "wal_level=logical", apply from the next Start.
	Settings []string

	cluster *Cluster
	port    int
}

// OnLoopback picks a free port for the cluster.
func (c *Cluster) OnLoopback(user, password string) (*Loopback, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	url := fmt.Sprintf("postgresql://%s:%s@%s/postgres", user, password, listener.Addr())
	return &Loopback{URL: url, cluster: c, port: listener.Addr().(*net.TCPAddr).Port}, listener.Close()
}

// Start runs the server, with PostgreSQL's defaults but for the Settings.
func (l *Loopback) Start(ctx context.Context, log io.Writer) (*process.Process, error) {
	config, err := pgconn.ParseConfig(l.URL + "?sslmode=disable")
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		// A server whose parent was killed takes a moment to go, and until then its
		// lock file makes a new one fail. Only that failure is worth a retry.
		_, err := os.Stat(l.cluster.Path("data/postmaster.pid"))
		wasLocked := err == nil
		running, err := l.cluster.Start(ctx, log, config,
			append([]string{"listen_addresses=127.0.0.1", fmt.Sprint("port=", l.port), "unix_socket_directories="}, l.Settings...)...)
		if err == nil || !wasLocked || ctx.Err() != nil || time.Now().After(deadline) {
			return running, err
		}
	}
}

// Scratch runs an empty plaintext PostgreSQL to compare with. Stopping it deletes it.
func Scratch(ctx context.Context, superuser string) (url string, stop func(), err error) {
	return scratch(ctx, superuser, rand.Text(), nil)
}

func scratch(ctx context.Context, superuser, password string, settings []string) (url string, stop func(), err error) {
	home, err := os.MkdirTemp("", "blindrank-plain-")
	if err != nil {
		return "", nil, err
	}
	defer func() {
		if err != nil {
			_ = os.RemoveAll(home)
		}
	}()
	cluster, err := Open(home)
	if err != nil {
		return "", nil, err
	}
	defer cluster.Close()
	if err := cluster.Create(superuser, password, "--no-sync"); err != nil {
		return "", nil, err
	}
	server, err := cluster.OnLoopback(superuser, password)
	if err != nil {
		return "", nil, err
	}
	server.Settings = settings
	running, err := server.Start(ctx, nil)
	if err != nil {
		return "", nil, err
	}
	return server.URL, func() {
		running.Stop()
		_ = os.RemoveAll(home)
	}, nil
}
