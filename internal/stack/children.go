package stack

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/pgserver"
	"blindrank/internal/process"
	"blindrank/internal/relay"
	"blindrank/internal/sidecar"
	"blindrank/keystore"
)

const loopback = "127.0.0.1"

// plan prepares the directory, and lists the children.
func (s *Stack) plan() error {
	if s.config.Bin == "" {
		self, err := os.Executable()
		if err != nil {
			return err
		}
		s.config.Bin = filepath.Dir(self)
	}
	// The stack holds the daemons' sockets. No port can be lost in a restart, and
	// a connection made during one just waits.
	sockets, addresses := map[string]*os.File{}, map[string]string{}
	for _, name := range []string{"proxy", "engine", "cryptod"} {
		port := 0
		if name == "proxy" {
			port = s.config.Port
		}
		socket, address, err := listen(port)
		if err != nil {
			return fmt.Errorf("%w: choose another --port", err)
		}
		s.onStop(func() { _ = socket.Close() })
		sockets[name], addresses[name] = socket, address
	}
	for name, shape := range map[string]relay.Shape{"engine": s.config.Client, "cryptod": s.config.Server} {
		if shape == (relay.Shape{}) {
			continue
		}
		slow, err := relay.Start(addresses[name], shape)
		if err != nil {
			return err
		}
		s.onStop(slow.Close)
		addresses[name] = slow.Address()
	}
	s.engine = addresses["engine"]
	s.status.URL = fmt.Sprintf("postgresql://%s@%s/%[1]s", sidecar.Owner, addresses["proxy"])
	client, err := pgconn.ParseConfig(s.status.URL + "?sslmode=disable")
	if err != nil {
		return err
	}
	if err := s.makeKeys(); err != nil {
		return err
	}
	storage, err := s.storage()
	if err != nil {
		return err
	}

	daemon := func(name string, environment []string, args ...string) *child {
		return &child{name: name, start: func(ctx context.Context) (*process.Process, error) {
			command := process.Command(filepath.Join(s.config.Bin, "blindrank-"+name),
				append([]string{"--keys", s.path("keys", name+".key"), "--listen", "fd:3"}, args...)...)
			command.ExtraFiles = []*os.File{sockets[name]}
			command.Env = append(os.Environ(), environment...)
			command.Stdout, command.Stderr = s.config.Log, s.config.Log
			running, err := process.Start(command, syscall.SIGTERM)
			if err == nil && name == "proxy" {
				err = s.awaitProxy(ctx, running, client)
			}
			return running, err
		}}
	}
	s.children = []*child{
		storage,
		daemon("cryptod", nil),
		// In the environment, the password stays out of ps.
		daemon("engine", []string{"BLINDRANK_STORAGE=" + s.status.StorageURL}, "--cryptod", addresses["cryptod"],
			"--link", s.config.Network.String(), "--no-pool="+strconv.FormatBool(s.config.NoPool)),
		daemon("proxy", nil, "--engine", addresses["engine"]),
	}
	return nil
}

// awaitProxy waits for a proxy to answer. At the first start it gives up if a
// daemon before it has stopped, as on a wrong key file.
func (s *Stack) awaitProxy(ctx context.Context, proxy *process.Process, client *pgconn.Config) error {
	if last := len(s.children) - 1; s.children[last].running == nil {
		for _, c := range s.children[:last] {
			var cancel context.CancelFunc
			ctx, cancel = c.running.Context(ctx)
			defer cancel()
		}
	}
	err := pgserver.Await(ctx, proxy, client)
	if _, answered := errors.AsType[*pgconn.PgError](err); err == nil || answered { // the role or database may be gone
		return nil
	}
	proxy.Stop()
	return err
}

func listen(port int) (socket *os.File, address string, err error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)))
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = listener.Close() }()
	socket, err = listener.(*net.TCPListener).File()
	return socket, listener.Addr().String(), err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func (s *Stack) makeKeys() error {
	switch {
	case exists(s.path("keys")):
		return nil
	case exists(s.path("storage", "data")):
		return fmt.Errorf("%s has storage but no keys: put its keys directory back, or choose another --dir", s.config.Dir)
	}
	if err := os.RemoveAll(s.path("keys.new")); err != nil {
		return err
	}
	if err := keystore.Generate(s.path("keys.new")); err != nil {
		return err
	}
	return os.Rename(s.path("keys.new"), s.path("keys"))
}

func (s *Stack) storage() (*child, error) {
	cluster, err := pgserver.Open(s.path("storage"))
	if err != nil {
		return nil, err
	}
	s.onStop(cluster.Close)
	passwordFile := s.path("storage.password")
	if !cluster.Exists() {
		password := rand.Text()
		if err := replaceFile(passwordFile, []byte(password)); err != nil {
			return nil, err
		}
		if err := cluster.Create("postgres", password); err != nil {
			return nil, err
		}
	}
	password, err := os.ReadFile(passwordFile)
	if err != nil {
		return nil, err
	}
	server, err := cluster.OnLoopback("postgres", string(password))
	if err != nil {
		return nil, err
	}
	s.status.StorageURL = server.URL

	log, err := os.OpenFile(s.path("storage.log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	s.onStop(func() { _ = log.Close() })
	return &child{name: "storage", start: func(ctx context.Context) (*process.Process, error) {
		running, err := server.Start(ctx, log)
		if err != nil {
			err = fmt.Errorf("%w: see %s", err, log.Name())
		}
		return running, err
	}}, nil
}
