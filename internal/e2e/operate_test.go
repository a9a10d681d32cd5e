package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/vault"
)

func TestCommandLines(t *testing.T) {
	for _, program := range []string{"blindrank", "blindrank-proxy", "blindrank-engine", "blindrank-cryptod"} {
		path := filepath.Join(binDir, program)
		if output := must(exec.Command(path, "--version").Output())(t); !regexp.MustCompile(`^` + program + ` \S+\n$`).Match(output) {
			t.Errorf("--version gave %q", output)
		}
		if program == "blindrank" {
			continue
		}
		if help := must(exec.Command(path, "--help").Output())(t); !regexp.MustCompile(`--listen .*default "127\.0\.0\.1:`).Match(help) {
			t.Errorf("%s does not default to loopback:\n%s", program, help)
		}
		command := exec.Command(path)
		command.Env = append(os.Environ(), "BLINDRANK_GRACE=planted")
		if output, err := command.CombinedOutput(); err == nil || !bytes.Contains(output, []byte("BLINDRANK_GRACE")) || bytes.Contains(output, []byte("planted")) {
			t.Errorf("a bad variable gave %v: %s", err, output)
		}
	}
	if got := must(blindrank("url", "--dir", shared.dir))(t); got != shared.URL+"\n" {
		t.Errorf("url printed %q", got)
	}
	if password, _ := must(url.Parse(shared.URL))(t).User.Password(); len(password) < 20 || strings.Contains(shared.log(), password) {
		t.Error("up's password is short, or in its log")
	}
}

func TestOperations(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var cryptods, engines []string
	for range 2 {
		cryptods = append(cryptods, s.start(t, "cryptod").address)
	}
	for range 2 {
		engines = append(engines, s.start(t, "engine", "--storage", s.StorageURL, "--cryptod", strings.Join(cryptods, ","), "--log-format=json").address)
	}
	proxyFlags := []string{"--engine", strings.Join(engines, ","), "--grace=1m"}
	proxy := s.start(t, "proxy", proxyFlags...)
	s.URL = s.url(t, proxy.address)
	w := s.twin(t)
	w.same(t, numbers, "CREATE TABLE counted (id serial PRIMARY KEY)")
	const count = "INSERT INTO counted DEFAULT VALUES RETURNING id"

	t.Run("any engine and any cryptod will do", func(t *testing.T) {
		for _, party := range []string{"engine", "cryptod"} {
			for _, m := range s.members[party] {
				w.same(t, topNumbers, count)
				m.kill(t)
				w.same(t, topNumbers, count)
				m.start(t)
			}
		}
		if !strings.Contains(s.log(), `{"level":"info","daemon":"blindrank-engine"`) {
			t.Error("the engines' logs are not JSON")
		}
	})

	t.Run("health follows storage", func(t *testing.T) {
		s.storage.Stop()
		engine := s.first("engine")
		engine.await(t, "the engine cannot reach storage")
		proxy.await(t, "the engine cannot reach storage")
		engine.Stop()
		engine.Process = must(engine.launch())(t)
		engine.await(t, "starting")
		if alive := proxy.get("/healthz"); alive != "ok\n" {
			t.Errorf("/healthz says %q", alive)
		}
		s.storage.start(t)
		engine.await(t, "ok")
		proxy.await(t, "ok")
		w.same(t, topNumbers)
	})

	t.Run("a lost sidecar is built again", func(t *testing.T) {
		proxy.killChildren()
		for proxy.metric(t, "blindrank_proxy_rebuilds_total") == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		w.another(t).same(t, topNumbers, count)
	})

	standby := s.add(t, "proxy", proxyFlags...)
	second := &twin{blindURL: strings.Replace(w.blindURL, proxy.address, standby.address, 1), plainURL: w.plainURL}
	t.Run("a second proxy waits for the first to finish", func(t *testing.T) {
		standby.await(t, "the proxy is waiting: another proxy")
		wantState(t, logIn(second.blindURL), sqlerr.CannotConnectNow)

		for _, engine := range s.members["engine"] { // which is no reason to take over
			engine.Stop()
			engine.start(t)
		}
		idle, busy := w.another(t), w.another(t)
		busy.same(t, "BEGIN", count)
		check(t, syscall.Kill(proxy.PID(), syscall.SIGTERM))
		proxy.await(t, "stopping")
		_, err := idle.blind.WaitForNotification(ctx)
		wantState(t, err, sqlerr.AdminShutdown)
		busy.same(t, topNumbers, "COMMIT")
		<-proxy.Exited()
		if !strings.HasSuffix(proxy.Err().Error(), "exit status 0") {
			t.Error(proxy.Err())
		}
		standby.await(t, "ok")
		second.another(t).same(t, count, "TABLE counted")
	})

	t.Run("a proxy that was cut off cannot write once another has taken over", func(t *testing.T) {
		old := second.another(t)
		check(t, syscall.Kill(standby.PID(), syscall.SIGSTOP))
		for _, engine := range s.members["engine"] {
			engine.Stop()
			engine.start(t)
		}
		proxy.start(t)
		check(t, syscall.Kill(standby.PID(), syscall.SIGCONT))
		if err := fails(old.blind, "INSERT INTO counted VALUES (0)"); err == nil {
			t.Error("the old proxy wrote")
		}
		standby.await(t, "the proxy is waiting")
		w.another(t).same(t, "TABLE counted")

		engines := must(vault.Engines(engines[0], keytest.Load(t, s.dir).Proxy))(t)
		stale := engineclient.New(engines, token.RandomID())
		defer stale.Close()
		wantState(t, stale.Begin(ctx, enginewire.Begin), sqlerr.ObjectInUse)
		wantState(t, stale.PutMark(ctx, enginewire.Record{Data: []byte{1}}, 1), sqlerr.ObjectInUse)
	})

	t.Run("an engine that is stopping lets a transaction end", func(t *testing.T) {
		w := w.another(t)
		w.same(t, "BEGIN; INSERT INTO counted VALUES (-1)")
		for _, engine := range s.members["engine"] {
			check(t, syscall.Kill(engine.PID(), syscall.SIGTERM))
		}
		time.Sleep(100 * time.Millisecond)
		w.same(t, "TABLE counted", "COMMIT")
		for _, engine := range s.members["engine"] {
			<-engine.Exited()
		}
	})
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.same(t, everyType, numbers)
	dump := must(exec.Command(filepath.Join(pgDir, "pg_dump"), "--schema=blindrank", "--no-owner", s.StorageURL).Output())(t)
	execute(t, w.blind, "DROP TABLE n")

	restored := restore(t, string(dump), filepath.Join(s.dir, "proxy.key"))
	w.blindURL = strings.TrimSuffix(restored.URL, "blindrank") + w.blind.Config().Database
	w.another(t).same(t, topNumbers, `TABLE "Every ""Type"""`)
}

// restore starts a site from a dump of storage and the proxy's key file alone.
func restore(t *testing.T, dump, keyFile string) *site {
	s := newSite(t)
	psql(t, "", s.StorageURL, "\\set ON_ERROR_STOP on\n"+dump)
	path := filepath.Join(s.dir, "proxy.key")
	check(t, os.WriteFile(path, must(os.ReadFile(keyFile))(t), 0o600))
	for _, part := range []string{"certificates", "password"} {
		must(blindrank("rotate", "--keys", path, "--only", part))(t)
	}
	return s.complete(t, nil)
}

func TestFormat1Opens(t *testing.T) {
	const dir = "../../testdata/format1/"
	dump := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(dir + "storage.sql.gz"))(t))))(t)))(t)
	w := (&twin{blindURL: restore(t, string(dump), dir+"proxy.key").URL, plainURL: newDatabase(t, plainURL, "format1")}).another(t)
	psql(t, dir, w.plainURL, `\i tables.sql`)
	w.same(t, "TABLE visits", "INSERT INTO visits (name, cost) VALUES ('new', 1000) RETURNING id")
	w.noFallback(t)
	w.same(t, "TABLE dearest", "SELECT * FROM visits ORDER BY cost + weight DESC, id LIMIT 9", "DELETE FROM visits WHERE name = 'patient 9' RETURNING *")
}
