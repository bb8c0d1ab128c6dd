-- What workers do. A slot is one solving process, named 'machine:worker:process'. It holds at most one
-- attempt at a job or at one of its steps, under a lease that its worker renews.
-- Only the job's newest attempt may write to it.

local LIVE_HISTORY = 10000

-- Returns the job if the slot's attempt is still the one that counts, and what the slot holds.
local function held_by(slot)
  local text = call('HGET', key('slots'), slot)
  if not text then return nil end
  local hold = cjson.decode(text)
  local job = load('jobs', hold.job)
  local current = job and job.status == 'running' and job.attempt == hold.attempt
  return current and job or nil, hold
end

local function let_go(slot)
  local job, hold = held_by(slot)
  call('HDEL', key('slots'), slot)
  if hold and call('EXISTS', key('jobs', hold.job)) == 0 then
    -- The job was deleted meanwhile, and the slot may have written to its folder since.
    discard_later('jobs/' .. hold.job, 0)
  end
  return job, hold
end

local function busy_neighbours(slot)
  local worker, machine = slot:match('^(([^:]*:)[^:]*:)')
  local busy = {worker = 0, machine = 0}
  for _, other in ipairs(call('HKEYS', key('slots'))) do
    if other:sub(1, #machine) == machine then busy.machine = busy.machine + 1 end
    if other:sub(1, #worker) == worker then busy.worker = busy.worker + 1 end
  end
  return busy
end

-- Each step has the attempts that a whole job has, and the job's losses are its unluckiest step's.
local function count_loss(job, hold)
  count('lost_attempts', 1)
  if hold.step then
    job.lost[hold.step] = (job.lost[hold.step] or 0) + 1
    job.losses = math.max(job.losses, job.lost[hold.step])
  else
    job.losses = job.losses + 1
  end
end

-- Puts the slot's job back in its old place in the queue. With `fault`, the attempt counts against the job.
local function vacate(slot, fault, max_attempts, lane)
  local job, hold = let_go(slot)
  if not job then return nil end
  if fault then count_loss(job, hold) end
  if fault and job.losses >= max_attempts then
    job.error = fault
    conclude(job, 'failed')
    return job
  end
  call('ZREM', key('queue', job.lane), job.id)
  job.lane = lane or job.lane
  if hold.step then reopen_step(job, hold) end
  if hold.step and next(job.running) then
    move(job, 'running')
  else
    job.queued_at, job.started_at, job.progress = now, nil, nil
    call('UNLINK', key('history', job.id))
    move(job, 'queued')
  end
  return job
end

function ops.claim(a)
  -- The slot holds a job already if this call is a repeat, after a lost reply.
  local job, hold = held_by(a.slot)
  if not job then
    local id = call('ZRANGE', key('queue', a.lane), 0, 0)[1]
    if not id then return nil end
    job = load('jobs', id)
    if not job then
      call('ZREM', key('queue', a.lane), id)
      return nil
    end
    if job.status == 'queued' then
      job.attempt, job.started_at = job.attempt + 1, now
      observe('wait', now - job.queued_at)
    end
    hold = {job = id, attempt = job.attempt, deadline = now + math.ceil((job.time_limit + a.grace) * 1000)}
    if job.open then take_step(job, hold) end
    call('HSET', key('slots'), a.slot, cjson.encode(hold))
    call('ZADD', key('leases'), now, a.slot)
    move(job, 'running')
  end
  return {job = job, step = hold.step, claim = hold.claim, busy = busy_neighbours(a.slot)}
end

local function record_progress(job, hold, text)
  job.progress = text
  if hold.step then
    local progress = cjson.decode(text)
    job.running[hold.step] = progress.fraction
    add_up_steps(job, progress.seconds)
  end
end

-- A batch is the JSON of some iterations, filed under its last. One that is sent again replaces the earlier copy.
local function record_history(job, batch)
  local history = key('history', job.id)
  call('ZREMRANGEBYSCORE', history, batch.first, '+inf')
  call('ZADD', history, batch.last, batch.text)
  call('ZREMRANGEBYSCORE', history, '-inf', batch.last - LIVE_HISTORY)
end

function ops.report(a)
  local job, hold = held_by(a.slot)
  if not job then return nil end
  hold.deadline = now + math.ceil(a.seconds_left * 1000)
  call('HSET', key('slots'), a.slot, cjson.encode(hold))
  if a.batch then record_history(job, a.batch) end
  if a.progress then
    record_progress(job, hold, a.progress)
    save('jobs', job)
    announce(job)
  end
  local waiting = call('ZRANGE', key('queue', 'short'), 0, 1)
  local next_id = waiting[waiting[1] == job.id and 2 or 1]
  local next_job = next_id and load('jobs', next_id)
  return {busy = busy_neighbours(a.slot), short_lane_wait = next_job and (now - next_job.queued_at) / 1000 or 0}
end

-- Returns the job, unless the attempt no longer counts.
function ops.finish_step(a)
  local job, hold = let_go(a.slot)
  if not job then
    -- The job if this call is a repeat, after a lost reply.
    job = load('jobs', a.id)
    return job and job.finished[a.step] == a.claim and job or nil
  end
  close_step(job, hold, a.spent)
  job.bytes = job.bytes + a.bytes
  count('stored_bytes', a.bytes)
  move(job, 'running')
  return job
end

function ops.complete(a)
  local job = let_go(a.slot)
  if not job then
    -- True if this call is a repeat, after a lost reply.
    job = load('jobs', a.id)
    return job and job.result == a.result
  end
  job.result, job.result_bytes, job.termination, job.progress = a.result, a.bytes, a.termination, a.progress
  job.bytes = job.bytes + a.bytes
  count('stored_bytes', a.bytes)
  -- From now on the result's file has the history.
  call('UNLINK', key('history', job.id))
  conclude(job, 'completed')
  return true
end

function ops.fail(a)
  local job = let_go(a.slot)
  if job then
    job.error = a.error
    conclude(job, 'failed')
  end
  return job
end

function ops.release(a)
  if a.gone then call('ZREM', key('leases'), a.slot) end
  return vacate(a.slot, a.fault, a.max_attempts, a.lane)
end

-- After an outage of Redis every lease and deadline looks missed. Workers get a third of a lease to come back.
local function settled(lease)
  local pause = lease * 1000 / 3
  if now - tonumber(call('HGET', key('pulse'), 'last') or 0) > pause then
    call('HSET', key('pulse'), 'since', now)
  end
  call('HSET', key('pulse'), 'last', now)
  return now - call('HGET', key('pulse'), 'since') >= pause
end

-- Returns the slots that work on an attempt which no longer counts, and the jobs just found overdue.
function ops.renew(a)
  local stale, overdue = {}, {}
  local deadlines_count = settled(a.lease)
  for _, slot in ipairs(a.slots) do
    call('ZADD', key('leases'), now, slot)
    local job, hold = held_by(slot)
    if job and deadlines_count and hold.deadline < now then
      job.error = a.overdue
      conclude(job, 'failed')
      overdue[#overdue + 1] = job
    end
    if hold and not (job and job.status == 'running') then stale[slot] = hold.job end
  end
  return {stale = stale, overdue = overdue}
end

function ops.reap(a)
  local jobs = {}
  if not settled(a.lease) then return jobs end
  for _, slot in ipairs(call('ZRANGEBYSCORE', key('leases'), '-inf', now - a.lease * 1000)) do
    call('ZREM', key('leases'), slot)
    jobs[#jobs + 1] = vacate(slot, a.fault, a.max_attempts)
  end
  return jobs
end
