// Package internal_test checks that the tree is the threat model: no party's
// program contains another party's code.
package internal_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "blindrank/"

// A group is some directories, with all the packages under them.
type group []string

func (g group) has(pkg string) bool {
	return slices.ContainsFunc(g, func(dir string) bool { return pkg == dir || strings.HasPrefix(pkg, dir+"/") })
}

// Every package is in just one of these groups.
var (
	trusted  = group{"internal/trusted", "rewrite", "sqlparse", "cmd/proxy"}
	s1       = group{"internal/s1", "engine", "cmd/engine"}
	s2       = group{"internal/s2", "cmd/cryptod"}
	common   = group{"internal/protocol", "internal/twoparty", "internal/paper"}
	keys     = group{"internal/keys", "keystore"}
	platform = group{"internal/platform"}
	tools    = group{"internal/tools", "internal/e2e", "cmd/blindrank"}

	groups  = []group{trusted, s1, s2, common, keys, platform, tools}
	parties = slices.Concat(trusted, s1, s2)
)

// A boundary keeps one group from importing another, directly or not.
type boundary struct {
	rule     string
	from, to group
}

var boundaries = []boundary{
	{"a server has no trusted code", slices.Concat(s1, s2), trusted},
	{"S1 has none of S2's code", s1, s2},
	{"S2 has none of S1's code", s2, s1},
	{"the proxy has no server's code", trusted, slices.Concat(s1, s2)},
	{"what the parties share belongs to none", slices.Concat(common, keys, platform), parties},
	{"keys and plumbing know no protocol", slices.Concat(keys, platform), common},
	{"the product does not depend on its tools", slices.Concat(parties, common, keys, platform), tools},
	{"the clients' protocol does not know the sidecar", group{"internal/trusted/pgwire"}, group{"internal/trusted/sidecar"}},
}

// A graph has each package's imports from this module.
type graph map[string][]string

// readGraph reads every file but tests, so it covers all systems and build tags.
func readGraph(t *testing.T) graph {
	repository := os.DirFS("..")
	imports := graph{}
	err := fs.WalkDir(repository, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && name != "." && !mayHaveSource(entry.Name()) {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		pkg := path.Dir(name)
		imports[pkg] = append(imports[pkg], importsOf(t, path.Join("..", name))...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return imports
}

func mayHaveSource(dir string) bool {
	return !strings.HasPrefix(dir, ".") && dir != "testdata" && dir != "blindrank-data"
}

func importsOf(t *testing.T, name string) (packages []string) {
	file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
	if err != nil {
		t.Fatal(err)
	}
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
		if pkg, ours := strings.CutPrefix(imported, module); ours {
			packages = append(packages, pkg)
		}
	}
	return packages
}

// chain returns a shortest chain of imports from a package into a group, or nil.
func (g graph) chain(from string, to group) []string {
	chains := map[string][]string{from: {from}}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		pkg := queue[0]
		if to.has(pkg) {
			return chains[pkg]
		}
		for _, next := range g[pkg] {
			if chains[next] == nil {
				chains[next] = append(slices.Clone(chains[pkg]), next)
				queue = append(queue, next)
			}
		}
	}
	return nil
}

func (g graph) packages() []string { return slices.Sorted(maps.Keys(g)) }

func TestImportsKeepToTheBoundaries(t *testing.T) {
	imports := readGraph(t)
	for _, b := range boundaries {
		for _, pkg := range imports.packages() {
			if !b.from.has(pkg) {
				continue
			}
			if chain := imports.chain(pkg, b.to); chain != nil {
				t.Errorf("%s, but %s", b.rule, strings.Join(chain, " imports "))
			}
		}
	}
}

// A package outside the groups, or a directory that has moved, would escape the boundaries.
func TestBoundariesCoverTheTree(t *testing.T) {
	packages := readGraph(t).packages()
	known := slices.Concat(groups...)
	for _, pkg := range packages {
		if !known.has(pkg) {
			t.Errorf("%s is in no group: say whose code it is", pkg)
		}
	}
	for _, b := range boundaries {
		for _, dir := range slices.Concat(b.from, b.to) {
			if !slices.ContainsFunc(packages, group{dir}.has) {
				t.Errorf("%q names %s, which has no package", b.rule, dir)
			}
		}
	}
}

func TestChainFollowsIndirectImports(t *testing.T) {
	imports := readGraph(t)
	const start, end = "cmd/proxy", "internal/twoparty/ot"
	chain := imports.chain(start, group{end})
	if len(chain) < 3 || chain[0] != start || chain[len(chain)-1] != end {
		t.Errorf("the chain from %s to %s is %q", start, end, chain)
	}
}
