package e2e

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/moby/patternmatcher"
	"github.com/moby/patternmatcher/ignorefile"

	"blindrank/internal/platform/process"
)

// loadCompose checks the file's schema and consistency as Docker Compose does.
func loadCompose(t *testing.T) *types.Project {
	dir := must(filepath.Abs(repository))(t)
	return must(loader.LoadWithContext(ctx, types.ConfigDetails{
		WorkingDir: dir, ConfigFiles: types.ToConfigFiles([]string{filepath.Join(dir, "docker-compose.yml")}), Environment: types.Mapping{},
	}, loader.WithProfiles([]string{"*"})))(t)
}

func reaches(from, to types.ServiceConfig) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(from.Networks)), func(name string) bool {
		_, shared := to.Networks[name]
		return shared
	})
}

func TestComposeIsolatesTheParties(t *testing.T) {
	project := loadCompose(t)
	var links, published []string
	for _, name := range project.ServiceNames() {
		service := project.Services[name]
		for _, other := range project.ServiceNames() {
			if name < other && reaches(service, project.Services[other]) {
				links = append(links, name+"-"+other)
			}
		}
		for _, port := range service.Ports {
			published = append(published, fmt.Sprintf("%s %s:%s:%d", name, port.HostIP, port.Published, port.Target))
		}
		if service.NetworkMode != map[string]string{"keygen": "none"}[name] {
			t.Errorf("%s has network mode %q", name, service.NetworkMode)
		}
		if service.User != "" || service.Privileged || !service.ReadOnly || !slices.Equal(service.CapDrop, []string{"ALL"}) || service.CapAdd != nil {
			t.Errorf("%s has more rights than it needs", name)
		}
		for variable, value := range service.Environment {
			if regexp.MustCompile(`(?i)password|passphrase|://[^/@]*:[^/@]*@`).MatchString(variable + "=" + *value) {
				t.Errorf("%s has a password in %s", name, variable)
			}
		}
	}
	if want := "cryptod-engine engine-proxy engine-rotate engine-storage proxy-psql proxy-rotate"; strings.Join(links, " ") != want {
		t.Errorf("the links are %q, want %s", links, want)
	}
	if !slices.Equal(published, []string{"proxy 127.0.0.1:6432:6432"}) {
		t.Errorf("the published ports are %q", published)
	}
	for name, network := range project.Networks {
		if network.Internal == (name == "proxy") { // Docker publishes no port of an internal one
			t.Errorf("network %s: internal is %t", name, network.Internal)
		}
	}
	for _, name := range composeParties {
		if service := project.Services[name]; service.Restart != types.RestartPolicyUnlessStopped || service.HealthCheck == nil {
			t.Errorf("%s lacks a restart policy or a health check", name)
		}
	}
	if size := project.Services["proxy"].ShmSize; size <= 1<<30 {
		t.Errorf("the sidecar has %d bytes", size)
	}
	for _, name := range []string{"engine", "cryptod"} {
		if service := project.Services[name]; service.Environment["BLINDRANK_CACHE"] == nil || service.MemReservation < 2<<30 {
			t.Errorf("%s has no room for its cache", name)
		}
	}
}

var composeParties = []string{"storage", "cryptod", "engine", "proxy"}

func dockerIgnores(t *testing.T) func(path string) bool {
	patterns := must(ignorefile.ReadAll(bytes.NewReader(must(os.ReadFile(filepath.Join(repository, ".dockerignore")))(t))))(t)
	matcher := must(patternmatcher.New(patterns))(t)
	return func(path string) bool { return must(matcher.MatchesOrParentMatches(path))(t) }
}

func TestDockerContextHasNoSecrets(t *testing.T) {
	ignores := dockerIgnores(t)
	for _, path := range []string{
		"keys/proxy.key", "keys.tar", ".env", ".git/config", "anywhere/storage/data/base/1/1259", "internal/keys/engine.key",
		"internal/keys/keyfile/proxy.key", "internal/keys/next/proxy.key", "internal/keys/blindrank.password",
		"cmd/keys/blindrank.password", "cmd/keys/proxy.key.until-2026-01-01T000000", "cmd/blindrank-data/up.json",
	} {
		if !ignores(path) {
			t.Errorf("%s would be sent to the Docker engine", path)
		}
	}
}

// The patterns that keep a directory of keys out must not catch the source in internal/keys.
func TestDockerContextHasTheSource(t *testing.T) {
	ignores := dockerIgnores(t)
	const listFiles = `{{if and .Module .Module.Main}}{{$dir := .ImportPath}}` +
		`{{range .GoFiles}}{{$dir}}/{{.}} {{end}}{{range .SFiles}}{{$dir}}/{{.}} {{end}}{{range .EmbedFiles}}{{$dir}}/{{.}} {{end}}{{end}}`
	files := strings.Fields(runIn(t, repository, "go", "list", "-deps", "-f", listFiles, "./cmd/..."))
	if !slices.Contains(files, "blindrank/internal/keys/keyfile/keyfile.go") {
		t.Fatalf("the programs are built from %q", files)
	}
	for _, file := range files {
		if ignores(strings.TrimPrefix(file, "blindrank/")) {
			t.Errorf("%s would not reach the Docker engine", file)
		}
	}
}

// An image is what the Dockerfile makes, as far as that can be had without Docker.
type image struct {
	bin   string
	owned []string // the directories that its user owns
}

// buildImage runs the build stage on what .dockerignore lets through.
func buildImage(t *testing.T, root string) image {
	source, out, ignores := filepath.Join(root, "src"), filepath.Join(root, "out"), dockerIgnores(t)
	copyIn := func(path string) {
		from, to := filepath.Join(repository, path), filepath.Join(source, path)
		check(t, os.MkdirAll(filepath.Dir(to), 0o755))
		check(t, os.WriteFile(to, must(os.ReadFile(from))(t), must(os.Stat(from))(t).Mode()))
	}
	// Go relinks these unless the stage would make the very same programs.
	check(t, os.CopyFS(filepath.Join(source, "bin"), os.DirFS(binDir)))
	check(t, os.Remove(filepath.Join(source, "bin/THIRD-PARTY-LICENSES")))

	var built image
	var stage int
	var user string
	text := string(must(os.ReadFile(filepath.Join(repository, "Dockerfile")))(t))
	for line := range strings.Lines(strings.ReplaceAll(text, "\\\n", "")) {
		instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		words := strings.Fields(rest)
		switch {
		case instruction == "FROM":
			stage++
		case stage == 1 && instruction == "COPY":
			for _, path := range filesUnder(t, repository) {
				if (words[0] == "." || slices.Contains(words, path)) && !ignores(path) {
					copyIn(path)
				}
			}
		case stage == 1 && instruction == "RUN":
			runIn(t, source, "env", "MAKEFLAGS=", "VERSION="+builtVersion(t), "OUT="+out, "sh", "-c", strings.ReplaceAll(rest, "/out", `"$OUT"`))
		case instruction == "COPY" && words[0] == "--from=build":
			built.bin = filepath.Join(root, words[1], "bin")
		case instruction == "RUN" && strings.HasPrefix(rest, "install -d -o 10001 -g 10001 -m 700 "):
			built.owned = words[8:]
		case instruction == "USER":
			user = rest
		}
	}
	if user != "10001:10001" {
		t.Fatalf("the image runs as %q", user)
	}
	return built
}

// A composition runs the file's services as processes. Each has a directory for
// a root, in which only its own volumes appear.
type composition struct {
	*types.Project
	image
	root    string
	user    *syscall.Credential // nil unless the test runs as root
	ports   map[string]string
	running map[string]*process.Process
}

func newComposition(t *testing.T) *composition {
	c := &composition{Project: loadCompose(t), ports: map[string]string{}, running: map[string]*process.Process{}}
	c.root = must(os.MkdirTemp("", "compose-"))(t) // t.TempDir is too long for a socket's path
	t.Cleanup(func() {
		c.down()
		if t.Failed() {
			log, _ := os.ReadFile(filepath.Join(c.root, "log"))
			t.Logf("%s", log)
		}
		_ = os.RemoveAll(c.root)
	})
	check(t, os.Chmod(c.root, 0o755))
	if os.Geteuid() == 0 {
		c.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	}
	c.image = buildImage(t, c.root)
	for name := range c.Volumes {
		c.makeOwned(t, c.volume(name))
	}
	for name, service := range c.Services {
		for _, dir := range append([]string{"/dev/shm"}, service.Tmpfs...) {
			c.makeOwned(t, filepath.Join(c.root, name, dir))
		}
		for _, mount := range service.Volumes {
			if mount.Type != types.VolumeTypeVolume || !slices.Contains(c.owned, mount.Target) {
				t.Fatalf("%s's %s would not belong to the image's user", name, mount.Target)
			}
			target := filepath.Join(c.root, name, mount.Target)
			check(t, os.MkdirAll(filepath.Dir(target), 0o755))
			check(t, os.Symlink(c.volume(mount.Source), target))
		}
	}
	return c
}

func (c *composition) volume(name string) string { return filepath.Join(c.root, "volumes", name) }

func (c *composition) makeOwned(t *testing.T, dir string) {
	check(t, os.MkdirAll(filepath.Dir(dir), 0o755))
	check(t, os.Mkdir(dir, 0o700))
	if c.user != nil {
		check(t, os.Chown(dir, int(c.user.Uid), int(c.user.Gid)))
	}
}

var (
	composePort    = regexp.MustCompile(`\b[569]43\d\b`)
	composeAddress = regexp.MustCompile(`\b([a-z]+):\d+\b`)
)

// translate maps a word's path, host and port from a service's container to this machine.
func (c *composition) translate(t *testing.T, service types.ServiceConfig, word string) string {
	if strings.HasPrefix(word, "/") {
		return filepath.Join(c.root, service.Name, word)
	}
	for _, match := range composeAddress.FindAllStringSubmatch(word, -1) {
		word = strings.Replace(word, match[1]+":", c.resolve(t, service, match[1], strings.TrimPrefix(match[0], match[1]+":"))+":", 1)
	}
	return composePort.ReplaceAllStringFunc(strings.ReplaceAll(word, "0.0.0.0", "127.0.0.1"), func(port string) string {
		if c.ports[port] == "" {
			_, c.ports[port], _ = net.SplitHostPort(freeAddress(t))
		}
		return c.ports[port]
	})
}

// resolve fails where Docker would: on loopback, a wrong network or listening address would not show.
func (c *composition) resolve(t *testing.T, from types.ServiceConfig, host, port string) string {
	to := c.Services[host]
	listens := to.Environment.ToMapping()["BLINDRANK_LISTEN"] == "0.0.0.0:"+port ||
		to.Environment.ToMapping()["PGPORT"] == port && slices.Contains(to.Command, "0.0.0.0")
	if !reaches(from, to) || !listens {
		t.Fatalf("%s cannot reach %s:%s", from.Name, host, port)
	}
	return "127.0.0.1"
}

// command prepares a service's command, or another in its container.
func (c *composition) command(t *testing.T, name string, argv ...string) *exec.Cmd {
	service := c.Services[name]
	if argv == nil {
		argv = service.Command
	}
	command := process.Command("env")
	for _, word := range argv {
		command.Args = append(command.Args, c.translate(t, service, word))
	}
	command.Dir, command.SysProcAttr.Credential = filepath.Join(c.root, name), c.user
	command.Env = []string{"PATH=" + pgDir + ":" + c.bin + ":/usr/bin:/bin", "HOME=" + c.translate(t, service, "/tmp")}
	environment := service.Environment.ToMapping()
	for variable, value := range environment {
		command.Env = append(command.Env, variable+"="+c.translate(t, service, value))
	}
	if host := environment["PGHOST"]; host != "" && host[0] != '/' { // the name stays, for verify-full to check
		command.Env = append(command.Env, "PGHOSTADDR="+c.resolve(t, service, host, environment["PGPORT"]))
	}
	return command
}

// run is `docker compose run`, with some input.
func (c *composition) run(t *testing.T, name, input string, argv ...string) string {
	t.Helper()
	command := c.command(t, name, argv...)
	command.Stdin = strings.NewReader(input)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, output)
	}
	return string(output)
}

func (c *composition) health(t *testing.T, name string) error {
	if output, err := c.command(t, name, c.Services[name].HealthCheck.Test[1:]...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s is not healthy: %w\n%s", name, err, output)
	}
	return nil
}

// up starts a service after what it depends on, and waits until it is healthy or done.
func (c *composition) up(t *testing.T, name string) {
	service := c.Services[name]
	if c.running[name] != nil {
		return
	}
	for other := range service.DependsOn {
		c.up(t, other)
	}
	if service.HealthCheck == nil {
		c.run(t, name, "")
		return
	}
	log := must(os.OpenFile(filepath.Join(c.root, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))(t)
	defer func() { _ = log.Close() }()
	command := c.command(t, name)
	command.Stdout, command.Stderr = log, log
	signal := map[string]syscall.Signal{"": syscall.SIGTERM, "SIGINT": syscall.SIGINT}[service.StopSignal]
	c.running[name] = must(process.Start(command, signal))(t)
	eventually(t, func() error {
		select {
		case <-c.running[name].Exited():
			t.Fatalf("%s exited", name)
		default:
		}
		return c.health(t, name)
	})
}

func (c *composition) stop(name string) {
	if running := c.running[name]; running != nil {
		running.Stop()
		delete(c.running, name)
	}
}

func (c *composition) down() {
	for _, name := range slices.Backward(composeParties) {
		c.stop(name)
	}
}

// wantSecrets checks which files a service can see, and that no one else can read them.
func (c *composition) wantSecrets(t *testing.T, name string, want ...string) {
	t.Helper()
	var got []string
	for _, mount := range c.Services[name].Volumes {
		if mount.Source == "data" && name == "storage" {
			continue
		}
		for _, file := range filesUnder(t, c.volume(mount.Source)) {
			got = append(got, file)
			if mode := must(os.Stat(filepath.Join(c.volume(mount.Source), file)))(t).Mode(); mode != 0o600 || !mount.ReadOnly {
				t.Errorf("%s's %s has mode %v, or is mounted for writing", name, file, mode)
			}
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s holds %q, want %q", name, got, want)
	}
}

func TestComposeRuns(t *testing.T) {
	needPrograms(t, "curl")
	c := newComposition(t)
	c.up(t, "proxy")
	c.wantSecrets(t, "storage", "password")
	c.wantSecrets(t, "cryptod", "cryptod.key")
	c.wantSecrets(t, "engine", "engine.key", "pgpass")
	c.wantSecrets(t, "proxy", "proxy.key")
	c.wantSecrets(t, "psql", "blindrank.password", "pgpass", "proxy.crt")

	const (
		table = "CREATE TABLE t (id integer PRIMARY KEY, a integer, b integer);\n" +
			"INSERT INTO t SELECT i, i * 7919 % 1009, i * 104729 % 997 FROM generate_series(1, 2000) i;\n"
		ranking = "\\set QUIET on\nSET blindrank.fallback = off;\nSELECT * FROM t ORDER BY 2 * a + b DESC, id LIMIT 10;\n"
	)
	plain := newDatabase(t, plainURL, fmt.Sprint("compose", databases.Add(1)))
	same := func(script string) {
		t.Helper()
		if got, want := c.run(t, "psql", script), psql(t, "", plain, script); got != want || !strings.Contains(got, "(10 rows)") {
			t.Fatalf("psql printed\n%s\nand on PostgreSQL\n%s", got, want)
		}
	}
	same(table + ranking)
	if mode := c.run(t, "psql", "", "printenv", "PGSSLMODE"); mode != "verify-full\n" {
		t.Errorf("psql's sslmode is %s", mode)
	}
	stranger := c.command(t, "engine", "env", "-u", "PGPASSFILE", "psql", "-w", *c.Services["engine"].Environment["BLINDRANK_STORAGE"])
	if output, err := stranger.CombinedOutput(); err == nil || !strings.Contains(string(output), "no password supplied") {
		t.Errorf("storage asked for no password: %v\n%s", err, output)
	}

	if dump := c.run(t, "storage", "", "pg_dump"); !strings.Contains(dump, "COPY blindrank.rows_") {
		t.Errorf("storage's dump has no rows:\n%.2000s", dump)
	}

	c.stop("proxy")
	if c.health(t, "proxy") == nil {
		t.Error("a stopped proxy is healthy")
	}
	c.run(t, "rotate", "")
	c.down()

	// Lost keys are not silently replaced, and the backup that docs/install.md describes restores them.
	// Here tar must also follow the links that stand for mounts.
	backup := c.run(t, "keygen", "", "tar", "-chC", "/keys", "proxy", "engine", "cryptod", "client")
	for name := range c.Volumes {
		if name != "data" {
			check(t, os.RemoveAll(c.volume(name)))
			c.makeOwned(t, c.volume(name))
		}
	}
	if output, err := c.command(t, "keygen").CombinedOutput(); err == nil || !strings.Contains(string(output), "restore the keys") {
		t.Fatalf("keygen did not refuse: %v\n%s", err, output)
	}
	c.run(t, "keygen", backup, "tar", "--keep-directory-symlink", "-xC", "/keys")
	c.up(t, "proxy")
	same(ranking)
}
