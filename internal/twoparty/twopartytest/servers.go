// Package twopartytest runs both servers in one process, for tests.
//
//	Connect   joins two parties by a link
//	Data      holds tables in the clear, and gives each party its shares of them
//	Random    makes such tables, and tokens over them, from a seed
//	Play      splits a token, and has both parties take a step with their halves
//
// Data also answers a token the slow and obvious way, for comparison.
package twopartytest

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"testing"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/scan"
)

// Servers are S1 and S2. One pair should serve many cases, as its base OTs take
// longer than a small token does.
type Servers struct {
	Parties [2]*mpc.Party
	Close   func()
}

// Connect returns servers that last until the test ends.
func Connect(t testing.TB) *Servers {
	t.Helper()
	return ConnectBy(t, ot.SoftSpoken, 0)
}

// ConnectBy is Connect with a source of transfers, and a delay for each message.
func ConnectBy(t testing.TB, source ot.Source, delay time.Duration) *Servers {
	t.Helper()
	s := dial(t, source, delay, nil)
	t.Cleanup(s.Close)
	return s
}

// Dial returns servers that the caller must close. If wrap is not nil, each party
// talks through what it returns.
func Dial(t testing.TB, wrap func(mpc.Role, Link) Link) *Servers {
	t.Helper()
	return dial(t, ot.SoftSpoken, 0, wrap)
}

func dial(t testing.TB, source ot.Source, delay time.Duration, wrap func(mpc.Role, Link) Link) *Servers {
	t.Helper()
	links, hangUp := newLinks(t, delay)
	s := &Servers{Close: hangUp}
	err := s.Each(func(role mpc.Role) (err error) {
		link := links[role]
		if wrap != nil {
			link = wrap(role, link)
		}
		s.Parties[role], err = mpc.NewParty(source, role, link)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// Each has both servers take a step at once. A failure or a panic closes the link,
// or the other server would wait.
func (s *Servers) Each(step func(mpc.Role) error) error {
	var errs [2]error
	var running sync.WaitGroup
	for _, role := range []mpc.Role{mpc.S1, mpc.S2} {
		running.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					errs[role] = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
				}
				if errs[role] != nil {
					s.Close()
				}
			}()
			errs[role] = step(role)
		})
	}
	running.Wait()
	return errors.Join(errs[:]...)
}

// A View is all that one server has of a query.
type View struct {
	Party *mpc.Party
	Token *token.Token
	Pages scan.Pages
	Dead  [][]int // the lanes of each table's deleted rows; S2's are empty
}

// Tables opens each of the token's tables.
func (v View) Tables() ([]*scan.Table, error) {
	var tables []*scan.Table
	for i := range v.Token.Tables {
		table, err := scan.Open(v.Party, &v.Token.Tables[i], v.Pages, v.Dead[i])
		if err != nil {
			return nil, err
		}
		tables = append(tables, table)
	}
	return tables, nil
}

// Play returns S1's and S2's results of a step. It fails the test if either fails.
func Play[T any](t testing.TB, s *Servers, d *Data, whole *token.Token, step func(View) (T, error)) [2]T {
	t.Helper()
	halves, err := token.Split(whole)
	if err != nil {
		t.Fatal(err)
	}
	views := [2]View{
		{s.Parties[mpc.S1], &halves.S1, d.stored, d.deadLanes()},
		{s.Parties[mpc.S2], &halves.S2, scan.Masks(maskKey), make([][]int, len(d.Tables))},
	}
	var results [2]T
	err = s.Each(func(role mpc.Role) (err error) {
		defer s.Parties[role].Finish()
		results[role], err = step(views[role])
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return results
}

// Lanes returns those of the first n lanes in which two shares make a 1.
func Lanes(first, second mpc.Bits, n int) (lanes []int) {
	for lane := range n {
		if first.At(lane) != second.At(lane) {
			lanes = append(lanes, lane)
		}
	}
	return lanes
}
