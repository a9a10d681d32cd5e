package vault

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
)

// tokenCall shares a token between the servers. It also returns S2's half, which has its pads.
func (v *Vault) tokenCall(tables []*Snapshot, t *token.Token, reply codec.Message) (call engineclient.Call, forS2 *token.Token, err error) {
	pair, err := token.Split(t)
	if err != nil {
		return call, nil, err
	}
	request := &enginewire.Rank{Token: pair.S1}
	for _, s := range tables {
		request.Dead = append(request.Dead, s.Dead)
	}
	call = engineclient.Call{Kind: enginewire.KindRank, Request: request, Reply: reply}
	call.Prepare = func() { request.ForS2 = v.sealForS2(cryptodwire.KindRank, &pair.S2) }
	return call, &pair.S2, nil
}

func (v *Vault) sealForS2(kind transport.Kind, m codec.Message) []byte {
	return token.Seal(cryptodwire.KeyFor(kind, v.proxy.Token, v.proxy.Mask), m)
}
