package e2e

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const repository = "../.."

var builtPrograms = []string{"blindrank", "blindrank-cryptod", "blindrank-engine", "blindrank-proxy"}

// runIn runs a program that must succeed, and returns its output and errors together.
func runIn(t *testing.T, dir string, argv ...string) string {
	t.Helper()
	command := exec.Command(argv[0], argv[1:]...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", argv, err, output)
	}
	return strings.TrimSpace(string(output))
}

func builtVersion(t *testing.T) string {
	return strings.TrimPrefix(runIn(t, binDir, "./blindrank", "--version"), "blindrank ")
}

// filesUnder returns the sorted relative paths of all but directories.
func filesUnder(t *testing.T, dir string) (paths []string) {
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	slices.Sort(paths)
	return paths
}

func wantInstalled(t *testing.T, prefix string) {
	t.Helper()
	for _, program := range builtPrograms {
		if got, want := runIn(t, prefix, "bin/"+program, "--version"), program+" "+builtVersion(t); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	for file, texts := range map[string][]string{
		"LICENSE":              {"MIT License"},
		"README.md":            {"# blindrank"},
		"SECURITY.md":          {"Reporting a vulnerability"},
		"docs/install.md":      {"make install"},
		"THIRD-PARTY-LICENSES": {"The Go Authors", "pganalyze", "PostgreSQL Global Development Group", "protobuf-c authors", "Yann Collet", "jackc/pgx"},
	} {
		content := string(must(os.ReadFile(filepath.Join(prefix, "share/doc/blindrank", file)))(t))
		for _, text := range texts {
			if !strings.Contains(content, text) {
				t.Errorf("%s lacks %q", file, text)
			}
		}
	}
}

func TestMakeInstall(t *testing.T) {
	stage, prefix := filepath.Join(t.TempDir(), "a stage"), "/it's \"my\" $HOME `pwd`; #*"
	settings := []string{"BIN=" + binDir, "DESTDIR=" + stage, "PREFIX=" + prefix, "GO=no-such-go"}
	runIn(t, repository, append([]string{"make", "install"}, settings...)...)
	wantInstalled(t, stage+prefix)

	check(t, os.WriteFile(stage+prefix+"/bin/other", nil, 0o600))
	runIn(t, repository, append([]string{"make", "uninstall"}, settings...)...)
	if left := filesUnder(t, stage); !slices.Equal(left, []string{prefix[1:] + "/bin/other"}) {
		t.Errorf("make uninstall left %q", left)
	}

	for setting, want := range map[string]string{
		"PREFIX=~/.local":    "absolute path",
		"VERSION=1 -X a=b":   "VERSION must",
		"VERSION=99":         "needs Go", // what is built has another version
		"BIN=" + t.TempDir(): "needs Go",
	} {
		output, err := exec.Command("make", slices.Concat([]string{"-C", repository, "install"}, settings, []string{setting})...).CombinedOutput()
		if err == nil || !strings.Contains(string(output), want) {
			t.Errorf("%s: want a refusal with %q, got %v\n%s", setting, want, err, output)
		}
	}
}

func needPrograms(t *testing.T, names ...string) {
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			t.Skip(err)
		}
	}
}

func TestVersionRises(t *testing.T) {
	needPrograms(t, "git", "dpkg")
	t.Setenv("VERSION", "")
	t.Setenv("GIT_CONFIG_GLOBAL", os.DevNull)
	dir := t.TempDir()
	check(t, os.CopyFS(filepath.Join(dir, "scripts"), os.DirFS(filepath.Join(repository, "scripts"))))
	const commit = "git -c user.name=test -c user.email= commit --allow-empty -m change"
	last := runIn(t, dir, "scripts/version")
	for _, step := range []string{
		"git init && " + commit, commit, "for i in 1 2 3 4 5 6 7 8; do " + commit + "; done",
		"git tag v1.0.0-rc1", commit, "git tag v1.0.0", commit,
	} {
		runIn(t, dir, "sh", "-c", step)
		next := runIn(t, dir, "scripts/version")
		runIn(t, dir, "dpkg", "--validate-version", next)
		runIn(t, dir, "dpkg", "--compare-versions", last, "lt", next)
		last = next
	}
}

func TestMakeDist(t *testing.T) {
	needPrograms(t, "dpkg-deb")
	dist, unpacked, root := filepath.Join(t.TempDir(), "a dist"), t.TempDir(), t.TempDir()
	// The version is held, or a commit made meanwhile would relink the programs under test.
	runIn(t, repository, "make", "dist", "BIN="+binDir, "DIST="+dist, "VERSION="+builtVersion(t))
	files := filesUnder(t, dist)
	if sums := runIn(t, dist, "sha256sum", "--check", "SHA256SUMS"); len(files) != 3 || strings.Count(sums, "\n") != 1 {
		t.Fatalf("dist has %q, and SHA256SUMS covers\n%s", files, sums)
	}
	tarball, deb := files[1], files[2]

	runIn(t, dist, "tar", "-xzf", tarball, "--strip-components=1", "-C", unpacked)
	wantInstalled(t, unpacked)

	runIn(t, dist, "dpkg-deb", "-x", deb, root)
	wantInstalled(t, filepath.Join(root, "usr"))
	for line := range strings.Lines(runIn(t, dist, "dpkg-deb", "--contents", deb)) {
		fields := strings.Fields(line)
		secret := strings.HasSuffix(fields[5], ".env")
		if fields[1] != "root/root" || secret != (fields[0] == "-rw-------") || strings.Contains(fields[0][4:], "w") {
			t.Errorf("wrong owner or mode: %s", line)
		}
	}
	field := func(name string) string { return runIn(t, dist, "dpkg-deb", "--field", deb, name) }
	if field("Version") != builtVersion(t) || !strings.HasPrefix(field("Depends"), "libc6 (>= 2.") || !strings.HasPrefix(field("Recommends"), "postgresql (>= 15)") {
		t.Errorf("the control file is\n%s", runIn(t, dist, "dpkg-deb", "--field", deb))
	}
	for _, party := range []string{"proxy", "engine", "cryptod"} {
		unit := string(must(os.ReadFile(filepath.Join(root, "usr/lib/systemd/system/blindrank-"+party+".service")))(t))
		for _, line := range []string{"User=blindrank-%", "EnvironmentFile=/etc/blindrank/%.env", "ExecStart=/usr/bin/blindrank-% --keys /etc/blindrank/%.key"} {
			line = strings.ReplaceAll(line, "%", party)
			if !strings.Contains(unit, "\n"+line+"\n") {
				t.Errorf("%s's unit lacks %s", party, line)
			}
		}
		must(os.Stat(filepath.Join(root, "etc/blindrank", party+".env")))(t)
	}

	link := filepath.Join(t.TempDir(), "blindrank")
	check(t, os.Symlink(filepath.Join(root, "usr/bin/blindrank"), link))
	temporary := t.TempDir()
	if output := runIn(t, "/", "env", "TMPDIR="+temporary, link, "demo"); !strings.Contains(output, "David") || !strings.Contains(output, "now deleted") {
		t.Errorf("the demo printed\n%s", output)
	}
	if left := must(os.ReadDir(temporary))(t); len(left) != 0 {
		t.Errorf("the demo left %v", left)
	}
}
