package token

import (
	"errors"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"blindrank/internal/platform/codec"
)

func example() *Token {
	return &Token{Operation: Top, Tables: []Table{{ID: RandomID(), Runs: []Run{{ID: RandomID(), Rows: 5}}}}, K: 16, Keys: []Key{
		{Sum: Sum{Terms: []Addend{{Page: Page{ID: RandomID()}, Weight: -3, Nulls: Nullable}}, Offset: 1<<64 - 1, Width: 24}, NullsFirst: true},
	}}
}

func TestOnlyASealedTokenOpens(t *testing.T) {
	want, got := example(), new(Token)
	var s2 Opener
	sealed := Seal([32]byte{1}, want)
	if err := s2.Open([32]byte{1}, sealed, got); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for name, forged := range map[string][]byte{
		"unsealed": codec.Append(nil, want), "other key": Seal([32]byte{2}, want), "cut": sealed[:len(sealed)-1], "empty": nil,
	} {
		if err := s2.Open([32]byte{1}, forged, got); !errors.Is(err, errNotFromProxy) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestATokenOpensOnceAndNotLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s2 Opener
		open := func(sealed []byte) error { return s2.Open([32]byte{}, sealed, new(Token)) }
		first, unused := Seal([32]byte{}, example()), Seal([32]byte{}, example())
		for minute := range 60 {
			want := ErrExpired
			if minute == 0 {
				want = nil
			} else if minute <= 10 {
				want = ErrSpent
			}
			if fresh, old := open(Seal([32]byte{}, example())), open(first); fresh != nil || !errors.Is(old, want) {
				t.Fatalf("in minute %d a fresh token gave %v, and the first %v", minute, fresh, old)
			}
			time.Sleep(time.Minute)
		}
		if err := open(unused); !errors.Is(err, ErrExpired) || len(s2.spent) > 12 {
			t.Errorf("an old token gave %v, with %d minutes remembered", err, len(s2.spent))
		}
	})
}

func TestMalformedTokensAreRefused(t *testing.T) {
	encoded := codec.Append(nil, example())
	for n := range encoded {
		if codec.Decode(encoded[:n], new(Token)) == nil {
			t.Errorf("the first %d bytes decode", n)
		}
	}
	wide := example()
	wide.Keys[0].Width = 72
	if codec.Decode(codec.Append(nil, wide), new(Token)) == nil || codec.Decode(append(encoded, 0), new(Token)) == nil {
		t.Error("a token that is too wide or too long decodes")
	}
}
