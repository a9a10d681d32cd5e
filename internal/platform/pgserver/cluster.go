// Package pgserver creates and runs private PostgreSQL clusters, with the
// server that is installed on the machine. They serve as the proxy's sidecar, as a
// local stack's storage, and as the plaintext that tests compare with.
//
// Open a Cluster, Create it unless it Exists, and Start it. Scratch does all three
// for one that is thrown away. PostgreSQL refuses to run as root, so under root
// a cluster belongs to the account postgres, or else to nobody.
package pgserver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/process"
)

// A Cluster lives in a home directory that holds its data directory and its socket.
type Cluster struct {
	home  *os.File
	bin   string
	owner *syscall.Credential // nil unless this process is root
}

// Open prepares the cluster in home, which need not exist yet.
func Open(home string) (c *Cluster, err error) {
	if err := os.MkdirAll(home, 0o700); err != nil {
		return nil, err
	}
	c = new(Cluster)
	stored, _ := os.ReadFile(filepath.Join(home, "data", "PG_VERSION"))
	version, _ := strconv.Atoi(strings.TrimSpace(string(stored))) // 0 for a new cluster
	if c.bin, err = Find(version); err != nil {
		return nil, err
	}
	if os.Geteuid() == 0 {
		if c.owner, err = unprivilegedOwner(home); err != nil {
			return nil, err
		}
	}
	c.home, err = os.Open(home)
	return c, err
}

// unprivilegedOwner gives home to an account that PostgreSQL agrees to run as.
func unprivilegedOwner(home string) (*syscall.Credential, error) {
	info, err := os.Stat(home)
	if err != nil {
		return nil, err
	}
	if stat := info.Sys().(*syscall.Stat_t); stat.Uid != 0 {
		return &syscall.Credential{Uid: stat.Uid, Gid: stat.Gid}, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		if account, err := user.Lookup(name); err == nil {
			uid, _ := strconv.Atoi(account.Uid)
			gid, _ := strconv.Atoi(account.Gid)
			return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, os.Chown(home, uid, gid)
		}
	}
	return nil, errors.New("PostgreSQL does not run as root, and there is no postgres or nobody account: run as another user")
}

// Close releases the home directory. It stops nothing.
func (c *Cluster) Close() { _ = c.home.Close() }

// Path returns the path of something in the home directory.
func (c *Cluster) Path(name string) string { return filepath.Join(c.home.Name(), name) }

// ServerPath is Path as the server's processes must spell it. Their account may
// be unable to pass through the home's parents (/root, say), so on Linux they
// go through an inherited descriptor, and no permission has to be loosened.
func (c *Cluster) ServerPath(name string) string {
	if c.owner != nil && runtime.GOOS == "linux" {
		return filepath.Join("/proc/self/fd/3", name)
	}
	return c.Path(name)
}

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	command := process.Command(filepath.Join(c.bin, program), args...)
	command.SysProcAttr.Credential = c.owner
	command.Dir = "/"
	command.ExtraFiles = []*os.File{c.home}
	for _, variable := range os.Environ() {
		// PGPORT and the like would override the settings, and the others may be secret.
		// HOME may be of another account, where the server could not look for certificates.
		if !strings.HasPrefix(variable, "PG") && !strings.HasPrefix(variable, "BLINDRANK_") && !strings.HasPrefix(variable, "HOME=") {
			command.Env = append(command.Env, variable)
		}
	}
	return command
}

// Exists reports whether the cluster has been created.
func (c *Cluster) Exists() bool {
	_, err := os.Stat(c.Path("data"))
	return err == nil
}

// Create runs initdb. The cluster is in UTF-8, sorts text by code point on every
// machine, and asks for a password.
func (c *Cluster) Create(superuser, password string, flags ...string) error {
	if err := os.RemoveAll(c.Path("data.new")); err != nil {
		return err
	}
	if err := c.WriteFile("password", password); err != nil {
		return err
	}
	defer func() { _ = os.Remove(c.Path("password")) }()
	var output []byte
	var err error
	for _, locale := range []string{"C.UTF-8", "C"} { // not every system has the first
		output, err = c.command("initdb", append([]string{
			"--pgdata", c.ServerPath("data.new"), "--username", superuser, "--pwfile", c.ServerPath("password"),
			"--auth", "scram-sha-256", "--encoding", "UTF8", "--locale", locale,
		}, flags...)...).CombinedOutput()
		if err == nil {
			return os.Rename(c.Path("data.new"), c.Path("data"))
		}
	}
	return fmt.Errorf("initdb: %w\n%s", err, bytes.TrimSpace(output))
}

// WriteFile writes a file in the home directory that only the server can read.
func (c *Cluster) WriteFile(name, content string) error {
	root, err := os.OpenRoot(c.home.Name()) // follows no link out of a directory that another account owns
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	if err := root.WriteFile(name, []byte(content), 0o600); err != nil {
		return err
	}
	if c.owner == nil {
		return nil
	}
	return root.Chown(name, int(c.owner.Uid), int(c.owner.Gid))
}

// Start runs the server with settings like "port=5432", and waits until it
// accepts a connection with config. Stop it with SIGINT.
func (c *Cluster) Start(ctx context.Context, log io.Writer, config *pgconn.Config, settings ...string) (*process.Process, error) {
	args := []string{"-D", c.ServerPath("data")}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	command := c.command("postgres", args...)
	command.Stdout, command.Stderr = log, log
	server, err := process.Start(command, syscall.SIGINT)
	if err != nil {
		return nil, err
	}
	if err := Await(ctx, server, config); err != nil {
		server.Stop()
		return nil, err
	}
	return server, nil
}

// Await waits until a process accepts a connection with config.
func Await(ctx context.Context, server *process.Process, config *pgconn.Config) error {
	ctx, cancel := server.Context(ctx)
	defer cancel()
	for {
		conn, err := pgconn.ConnectConfig(ctx, config)
		if err == nil {
			return conn.Close(ctx)
		}
		if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code != "57P03" { // not "starting up"
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(10 * time.Millisecond):
		}
	}
}
