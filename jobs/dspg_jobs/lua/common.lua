-- The files of this folder are joined into one script, so that every change of state is atomic and
-- every time is read off one clock. docs/operations.md lists the keys.

local FORMAT = 1
local BUCKETS = {0.01, 0.05, 0.25, 1, 5, 30, 120, 600, 3600}
local LANES = {'short', 'long'}
local DAY = 24 * 3600 * 1000

local ops = {}
local call = redis.call
local clock = call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(...)
  return 'dspg:' .. table.concat({...}, ':')
end

-- A record's kind is 'jobs' or 'datasets', and 'kind/id' is the folder of its files.
local function load(kind, id)
  local text = call('GET', key(kind, id))
  return text and cjson.decode(text) or nil
end

local function save(kind, record)
  call('SET', key(kind, record.id), cjson.encode(record))
end

local function load_owned(kind, id, owner)
  local record = load(kind, id)
  if record and record.owner == owner and (record.expires_at or math.huge) > now then
    return record
  end
end

local function count(name, amount)
  call('HINCRBY', key('totals'), name, amount)
end

local function observe(name, milliseconds)
  local bucket = '+Inf'
  for i = #BUCKETS, 1, -1 do
    if milliseconds <= BUCKETS[i] * 1000 then bucket = BUCKETS[i] end
  end
  count(name .. ':' .. bucket, 1)
  count(name .. ':milliseconds', math.max(milliseconds, 0))
end

local function announce(job)
  call('PUBLISH', key('changes'), job.id .. (job.finished_at and ' ended' or ' changed'))
end

local function discard_later(folder, delay)
  call('ZADD', key('trash'), now + delay, folder)
end

local function expire_later(kind, record)
  record.expires_at = now + record.retention
  call('ZADD', key('expiry'), record.expires_at, kind .. '/' .. record.id)
end

local function leave_indexes(job)
  if job.status then
    call('ZREM', key('listing', job.owner, job.status), job.id)
    call('ZREM', key('queue', job.lane), job.id)
    count('jobs:' .. job.status, -1)
  end
end

-- The only place where a status changes.
local function move(job, status)
  leave_indexes(job)
  job.status = status
  call('ZADD', key('listing', job.owner, status), job.number, job.id)
  count('jobs:' .. status, 1)
  if status == 'queued' or (status == 'running' and job.open) then
    call('ZADD', key('queue', job.lane), job.turn, job.id)
  end
  save('jobs', job)
  announce(job)
end

local function conclude(job, status)
  job.finished_at = now
  expire_later('jobs', job)
  count('outcome:' .. status .. ':' .. (job.termination or job.error and job.error.code or ''), 1)
  if job.status == 'running' then
    observe('solve', now - job.started_at)
  end
  move(job, status)
end

local function forget(kind, record)
  local folder = kind .. '/' .. record.id
  call('DEL', key(kind, record.id))
  call('ZREM', key('expiry'), folder)
  count('stored_bytes', -record.bytes)
  discard_later(folder, 0)
  if kind == 'jobs' then
    leave_indexes(record)
    call('ZREM', key('listing', record.owner, 'all'), record.id)
    call('UNLINK', key('history', record.id))
    if record.idempotency_key then
      call('DEL', key('idempotency', record.idempotency_key))
    end
    announce(record)
  end
end

local function lacks_room(bytes, limit)
  return tonumber(call('HGET', key('totals'), 'stored_bytes') or 0) + bytes > limit
end

-- Until this moment the files were in the trash, so that a crash halfway leaves nothing behind.
local function adopt_files(kind, record)
  record.format, record.created_at = FORMAT, now
  call('SET', key('format'), FORMAT, 'NX')
  call('ZREM', key('trash'), kind .. '/' .. record.id)
  count('stored_bytes', record.bytes)
end

local function dispatch()
  local stored = tonumber(call('GET', key('format')) or FORMAT)
  if stored > FORMAT then
    return redis.error_reply('NEWERFORMAT Redis holds records of format ' .. stored .. ', and this release reads '
      .. FORMAT .. '. Upgrade dspg-service.')
  end
  return cjson.encode(ops[ARGV[1]](cjson.decode(ARGV[2])) or cjson.null)
end
