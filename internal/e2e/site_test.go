package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
)

// A site is a deployment that is put together by hand, as an operator would.
type site struct {
	deployment // its dir has the key files
	logFile    *os.File
	cluster    *pgserver.Cluster
	storage    *member
	workers    []*member            // of storage, if it has Citus
	members    map[string][]*member // by party
}

// A member is one of a site's processes. It keeps its addresses when it is restarted.
type member struct {
	*process.Process
	address, http string
	launch        func() (*process.Process, error)
	server        *pgserver.Loopback // if it is a PostgreSQL
}

// newSite has keys and storage, and no daemon yet.
func newSite(t *testing.T, keygenFlags ...string) *site {
	s := &site{deployment: deployment{dir: filepath.Join(t.TempDir(), "keys")}, members: map[string][]*member{}}
	must(blindrank(append([]string{"keygen", "--dir", s.dir}, keygenFlags...)...))(t)
	s.logFile = must(os.OpenFile(s.dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))(t)
	t.Cleanup(func() {
		_ = s.logFile.Close()
		if t.Failed() {
			log := s.log()
			t.Log(log[max(0, len(log)-4000):])
		}
	})
	s.cluster, s.storage = s.newServer(t, "storage")
	s.StorageURL = s.storage.server.URL
	s.storage.start(t)
	return s
}

// newServer makes a PostgreSQL, which is yet to be started.
func (s *site) newServer(t *testing.T, name string) (*pgserver.Cluster, *member) {
	cluster := must(pgserver.Open(s.dir + "." + name))(t)
	t.Cleanup(cluster.Close)
	check(t, cluster.Create("postgres", "storage", "--no-sync"))
	server := must(cluster.OnLoopback("postgres", "storage"))(t)
	m := &member{
		address: must(url.Parse(server.URL))(t).Host, server: server,
		launch: func() (*process.Process, error) { return server.Start(ctx, s.logFile) },
	}
	t.Cleanup(func() {
		if m.Process != nil {
			m.Stop()
		}
	})
	return cluster, m
}

// complete starts one of each daemon, with each party's flags.
func (s *site) complete(t *testing.T, flags map[string][]string) *site {
	cryptod := s.start(t, "cryptod", flags["cryptod"]...)
	engine := s.start(t, "engine", append(flags["engine"], "--storage", s.StorageURL, "--cryptod", cryptod.address)...)
	s.URL = s.url(t, s.start(t, "proxy", append(flags["proxy"], "--engine", engine.address)...).address)
	return s
}

func (s *site) first(party string) *member { return s.members[party][0] }

func listen(t *testing.T) net.Listener {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func freeAddress(t *testing.T) string {
	listener := listen(t)
	check(t, listener.Close())
	return listener.Addr().String()
}

// add starts a daemon. Its own addresses and its log level go by the environment.
func (s *site) add(t *testing.T, party string, args ...string) *member {
	m := &member{address: freeAddress(t), http: freeAddress(t)}
	m.launch = func() (*process.Process, error) {
		command := process.Command(filepath.Join(binDir, "blindrank-"+party), append([]string{"--keys", filepath.Join(s.dir, party+".key")}, args...)...)
		command.Env = append(os.Environ(), "BLINDRANK_LISTEN="+m.address, "BLINDRANK_HTTP="+m.http, "BLINDRANK_LOG_LEVEL=debug")
		command.Stdout, command.Stderr = s.logFile, s.logFile
		return process.Start(command, syscall.SIGTERM)
	}
	m.Process = must(m.launch())(t)
	t.Cleanup(func() { m.Stop() })
	s.members[party] = append(s.members[party], m)
	return m
}

// start is add, and waits until the daemon is ready.
func (s *site) start(t *testing.T, party string, args ...string) *member {
	t.Helper()
	m := s.add(t, party, args...)
	m.await(t, "ok")
	return m
}

func (m *member) start(t *testing.T) {
	t.Helper()
	m.Process = must(m.launch())(t)
	if m.http != "" {
		m.await(t, "ok")
	}
}

func (m *member) kill(t *testing.T) {
	if m.server != nil { // as in a power cut, no backend gets to finish
		_ = syscall.Kill(m.PID(), syscall.SIGSTOP)
		m.killChildren()
	}
	check(t, syscall.Kill(m.PID(), syscall.SIGKILL))
	<-m.Exited()
}

func (m *member) get(path string) string {
	response, err := http.Get("http://" + m.http + path)
	if err != nil {
		return err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

// await waits for /readyz to start with some text.
func (m *member) await(t *testing.T, want string) {
	t.Helper()
	eventually(t, func() error {
		if got := m.get("/readyz"); !strings.HasPrefix(got, want) {
			return fmt.Errorf("/readyz says %q, not %q", got, want)
		}
		return nil
	})
}

func (m *member) metric(t *testing.T, name string) float64 {
	t.Helper()
	_, rest, _ := strings.Cut(m.get("/metrics"), "\n"+name+" ")
	value, _, _ := strings.Cut(rest, "\n")
	return must(strconv.ParseFloat(cmp.Or(value, "0"), 64))(t)
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	err := try()
	for deadline := time.Now().Add(time.Minute); err != nil && time.Now().Before(deadline); err = try() {
		time.Sleep(20 * time.Millisecond)
	}
	check(t, err)
}

func (s *site) metrics(t *testing.T) (text string) {
	for party, members := range s.members {
		own := members[0].get("/metrics")
		text += own
		if !strings.Contains(own, "blindrank_"+party+"_") {
			t.Errorf("%s has no metrics", party)
		}
	}
	return text
}

func (s *site) password(t *testing.T) string {
	return strings.TrimSpace(string(must(os.ReadFile(filepath.Join(s.dir, "blindrank.password")))(t)))
}

func (s *site) url(t *testing.T, proxy string) string {
	return "postgresql://blindrank:" + s.password(t) + "@" + proxy + "/blindrank"
}

// storageFiles returns storage's write-ahead log, and the tables of its database.
func (s *site) storageFiles(t *testing.T) (content []byte) {
	execute(t, connect(t, s.StorageURL), "CHECKPOINT")
	for _, pattern := range []string{"data/pg_wal/0*", "data/base/5/?????"} {
		for _, path := range must(filepath.Glob(s.cluster.Path(pattern)))(t) {
			data, _ := os.ReadFile(path) // it may have been dropped
			content = append(content, data...)
		}
	}
	if !bytes.Contains(content, []byte("rows_")) {
		t.Fatal("storage's files do not name its tables")
	}
	return content
}

// stacks ends the daemons, and returns where their goroutines were.
func (s *site) stacks() string {
	before := len(s.log())
	for _, m := range slices.Concat(slices.Collect(maps.Values(s.members))...) {
		_ = syscall.Kill(m.PID(), syscall.SIGSTOP) // so that none sees another go
	}
	for _, m := range slices.Concat(slices.Collect(maps.Values(s.members))...) {
		_ = syscall.Kill(m.PID(), syscall.SIGQUIT)
		m.Stop()
	}
	return s.log()[before:]
}

func children(pid int) (pids []int) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid))
	for _, thread := range threads {
		text, _ := os.ReadFile(thread) // it may have gone
		for field := range strings.FieldsSeq(string(text)) {
			child, _ := strconv.Atoi(field)
			pids = append(pids, child)
		}
	}
	return pids
}

// killChildren kills a proxy's sidecar, or storage's backends.
func (m *member) killChildren() {
	for _, pid := range children(m.PID()) {
		_ = syscall.Kill(pid, syscall.SIGKILL)
	}
}

// forward returns an address whose connections join is to join to server.
func forward(t *testing.T, server string, join func(client, upstream net.Conn)) string {
	listener := listen(t)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			if upstream, err := net.Dial("tcp", server); err == nil {
				join(client, upstream)
			} else {
				_ = client.Close()
			}
		}
	}()
	return listener.Addr().String()
}

// as returns a URL for another role.
func as(t *testing.T, server, role, password string) string {
	u := must(url.Parse(server))(t)
	u.User = url.UserPassword(role, password)
	return u.String()
}

func logIn(url string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	return conn.Close(ctx)
}
