package stack

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
	"blindrank/internal/tools/relay"
	"blindrank/internal/trusted/sidecar"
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
	if err := s.makeKeys(); err != nil {
		return err
	}
	var password string
	var unlock []string
	if !s.config.ServersOnly {
		var err error
		if password, unlock, err = s.openKeys(); err != nil {
			return err
		}
	}
	proxy, err := s.daemon("proxy", s.config.Port, relay.Shape{})
	if err != nil {
		return fmt.Errorf("%w: choose another --port", err)
	}
	engine, err := s.daemon("engine", 0, s.config.Client)
	if err != nil {
		return err
	}
	cryptod, err := s.daemon("cryptod", 0, s.config.Server)
	if err != nil {
		return err
	}
	storage, err := s.storage()
	if err != nil {
		return err
	}
	s.engine = engine.address
	s.status.URL = (&url.URL{Scheme: "postgresql", User: url.UserPassword(sidecar.Owner, password), Host: proxy.address, Path: sidecar.Owner}).String()
	client, err := pgconn.ParseConfig(s.status.URL + "?sslmode=disable")
	if err != nil {
		return err
	}

	// In the environment, secrets stay out of ps.
	engine.environment = []string{"BLINDRANK_STORAGE=" + s.status.StorageURL}
	proxy.environment = unlock
	engine.args = append(engine.args, "--cryptod", cryptod.address, "--link", s.config.Network.String(), "--no-pool="+strconv.FormatBool(s.config.NoPool))
	engine.setCache(s.config.Caches.Engine)
	cryptod.setCache(s.config.Caches.Cryptod)
	proxy.args = append(proxy.args, "--engine", engine.address)
	if s.config.SidecarRoom > 0 {
		proxy.args = append(proxy.args, "--sidecar-room", strconv.FormatInt(s.config.SidecarRoom, 10))
	}
	proxy.await = func(ctx context.Context, running *process.Process) error { return s.awaitProxy(ctx, running, client) }
	if storage != nil {
		s.children = append(s.children, storage)
	}
	if s.config.ServersOnly {
		s.children = append(s.children, engine.child())
	} else {
		s.children = append(s.children, cryptod.child(), engine.child(), proxy.child())
	}
	return nil
}

// A daemon is how to start one of the three.
type daemon struct {
	name, program, address string
	args, environment      []string
	sockets                []*os.File
	log                    io.Writer
	await                  func(context.Context, *process.Process) error
}

// daemon makes a daemon's sockets, which the stack holds. No port can then be lost
// in a restart, and a connection made during one just waits.
func (s *Stack) daemon(name string, port int, shape relay.Shape) (*daemon, error) {
	d := &daemon{
		name: name, program: filepath.Join(s.config.Bin, "blindrank-"+name), log: s.config.Log,
		args: append([]string{"--keys", s.path("keys", name+".key"), "--listen", "fd:3", "--http", "fd:4"}, s.config.Flags...),
	}
	socket, address, err := s.listen(port)
	if err != nil {
		return nil, err
	}
	httpSocket, httpAddress, err := s.listen(0)
	if err != nil {
		return nil, err
	}
	d.sockets = []*os.File{socket, httpSocket} // the child's descriptors 3 and 4
	d.address = address
	s.status.HTTP[name] = "http://" + httpAddress
	if shape != (relay.Shape{}) {
		slow, err := relay.Start(d.address, shape)
		if err != nil {
			return nil, err
		}
		s.onStop(slow.Close)
		d.address = slow.Address()
	}
	return d, nil
}

func (d *daemon) setCache(bytes int64) {
	if bytes > 0 {
		d.args = append(d.args, "--cache", strconv.FormatInt(bytes, 10))
	}
}

func (d *daemon) child() *child {
	return &child{name: d.name, start: func(ctx context.Context) (*process.Process, error) {
		command := process.Command(d.program, d.args...)
		command.ExtraFiles = d.sockets
		command.Stdout, command.Stderr = d.log, d.log
		command.Env = append(withoutPassphrases(os.Environ()), d.environment...)
		running, err := process.Start(command, syscall.SIGTERM)
		if err != nil || d.await == nil {
			return running, err
		}
		return running, d.await(ctx, running)
	}}
}

// withoutPassphrases keeps the passphrase of the proxy's keys from the servers.
func withoutPassphrases(environment []string) []string {
	return slices.DeleteFunc(environment, func(variable string) bool {
		return strings.HasPrefix(variable, "BLINDRANK_") && strings.Contains(variable, "_PASSPHRASE")
	})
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
	// A refusal is an answer too: the user may have dropped the first role or database.
	if _, refused := errors.AsType[*pgconn.PgError](err); err == nil || refused {
		return nil
	}
	proxy.Stop()
	return err
}

// listen opens a socket on loopback, which lasts until the stack stops.
func (s *Stack) listen(port int) (socket *os.File, address string, err error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)))
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = listener.Close() }()
	socket, err = listener.(*net.TCPListener).File()
	if err != nil {
		return nil, "", err
	}
	s.onStop(func() { _ = socket.Close() })
	return socket, listener.Addr().String(), nil
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
