package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// CitusSettings are what each node of Citus needs, to be rebalanced while it is in use.
var CitusSettings = []string{"shared_preload_libraries=citus", "wal_level=logical"}

// ErrNoCitus reports that the server that Find gives lacks the extension.
var ErrNoCitus = errors.New("the extension citus is not installed")

// CheckCitus returns ErrNoCitus unless Citus can run.
func CheckCitus() error {
	bin, err := Find(0)
	if err != nil {
		return err
	}
	shared, err := exec.Command(filepath.Join(bin, "pg_config"), "--sharedir").Output()
	if err != nil {
		return ErrNoCitus
	}
	if _, err := os.Stat(filepath.Join(strings.TrimSpace(string(shared)), "extension", "citus.control")); err != nil {
		return ErrNoCitus
	}
	return nil
}

// Enlist makes one server a worker of another. Both must have CitusSettings, and the same
// superuser and password.
func Enlist(ctx context.Context, coordinatorURL, workerURL string) error {
	worker, err := connectToCitus(ctx, workerURL)
	if err != nil {
		return err
	}
	defer func() { _ = worker.Close(ctx) }()
	coordinator, err := connectToCitus(ctx, coordinatorURL)
	if err != nil {
		return err
	}
	defer func() { _ = coordinator.Close(ctx) }()
	if _, err := coordinator.Exec(ctx, "SELECT citus_set_coordinator_host($1, $2)", coordinator.Config().Host, coordinator.Config().Port); err != nil {
		return err
	}
	_, err = coordinator.Exec(ctx, "SELECT citus_add_node($1, $2)", worker.Config().Host, worker.Config().Port)
	return err
}

// connectToCitus also gives a node the extension, and the password for the others.
func connectToCitus(ctx context.Context, url string) (*pgx.Conn, error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	_, err = conn.Exec(ctx, "CREATE EXTENSION IF NOT EXISTS citus")
	if err == nil {
		_, err = conn.Exec(ctx, "INSERT INTO pg_dist_authinfo VALUES (0, current_user, 'password=' || $1) ON CONFLICT DO NOTHING", conn.Config().Password)
	}
	if err != nil {
		_ = conn.Close(ctx)
		return nil, fmt.Errorf("set up Citus: %w", err)
	}
	return conn, nil
}

// ScratchCitus is Scratch for a coordinator with some workers, all with any further settings.
func ScratchCitus(ctx context.Context, workers int, settings ...string) (url string, stop func(), err error) {
	if err := CheckCitus(); err != nil {
		return "", nil, err
	}
	var stops []func()
	stop = func() {
		for _, stopNode := range stops {
			stopNode()
		}
	}
	password := rand.Text()
	for range 1 + workers {
		node, stopNode, err := scratch(ctx, "postgres", password, slices.Concat(CitusSettings, settings))
		if err != nil {
			stop()
			return "", nil, err
		}
		stops = append(stops, stopNode)
		if url == "" {
			url = node
		} else if err := Enlist(ctx, url, node); err != nil {
			stop()
			return "", nil, err
		}
	}
	return url, stop, nil
}
